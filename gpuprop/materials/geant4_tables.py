"""The numbers of Geant4 11.4's predefined materials, most of which are NIST's."""

# In the order of Z: the symbol, A in g/mol, the density in g/cm^3 and the excitation energy in eV.
ELEMENTS = """
H 1.00794 8.3748e-05 19.2    He 4.00264 0.000166322 41.8  Li 6.94003 0.534 40          Be 9.01218 1.848 63.7
B 10.811 2.37 76             C 12.0107 2 81               N 14.0068 0.0011652 82       O 15.9994 0.00133151 95
F 18.9984 0.00158029 115     Ne 20.18 0.000838505 137     Na 22.9898 0.971 149         Mg 24.305 1.74 156
Al 26.9815 2.699 166         Si 28.0854 2.33 173          P 30.9738 2.2 173            S 32.0661 2 180
Cl 35.4526 0.00299473 174    Ar 39.9477 0.00166201 188    K 39.0983 0.862 190          Ca 40.078 1.55 191
Sc 44.9559 2.989 216         Ti 47.8667 4.54 233          V 50.9415 6.11 245           Cr 51.9961 7.18 257
Mn 54.938 7.44 272           Fe 55.8451 7.874 286         Co 58.9332 8.9 297           Ni 58.6933 8.902 311
Cu 63.5456 8.96 322          Zn 65.3955 7.133 330         Ga 69.7231 5.904 334         Ge 72.6128 5.323 350
As 74.9216 5.73 347          Se 78.9594 4.5 348           Br 79.9035 0.0070721 343     Kr 83.7993 0.00347832 352
Rb 85.4677 1.532 363         Sr 87.6166 2.54 366          Y 88.9058 4.469 379          Zr 91.2236 6.506 393
Nb 92.9064 8.57 417          Mo 95.9313 10.22 424         Tc 97.9072 11.5 428          Ru 101.065 12.41 441
Rh 102.906 12.41 449         Pd 106.415 12.02 470         Ag 107.868 10.5 470          Cd 112.411 8.65 469
In 114.818 7.31 488          Sn 118.71 7.31 488           Sb 121.76 6.691 487          Te 127.603 6.24 485
I 126.904 4.93 491           Xe 131.292 0.00548536 482    Cs 132.905 1.873 488         Ba 137.327 3.5 491
La 138.905 6.154 501         Ce 140.115 6.657 523         Pr 140.908 6.71 535          Nd 144.236 6.9 546
Pm 144.913 7.22 560          Sm 150.366 7.46 574          Eu 151.964 5.243 580         Gd 157.252 7.9004 591
Tb 158.925 8.229 614         Dy 162.497 8.55 628          Ho 164.93 8.795 650          Er 167.256 9.066 658
Tm 168.934 9.321 674         Yb 173.038 6.73 684          Lu 174.967 9.84 694          Hf 178.485 13.31 705
Ta 180.948 16.654 718        W 183.842 19.3 727           Re 186.207 21.02 736         Os 190.225 22.57 746
Ir 192.216 22.42 757         Pt 195.078 21.45 790         Au 196.967 19.32 790         Hg 200.599 13.546 800
Tl 204.383 11.72 810         Pb 207.217 11.35 823         Bi 208.98 9.747 823          Po 208.982 9.32 830
At 209.987 9.32 825          Rn 222.018 0.00900662 794    Fr 223.02 1 827              Ra 226.025 5 826
Ac 227.028 10.07 841         Th 232.038 11.72 847         Pa 231.036 15.37 878         U 238.029 18.95 890
Np 237.048 20.25 902         Pu 244.064 19.84 921         Am 243.061 13.67 934         Cm 247.07 13.51 939
Bk 247.07 14 952             Cf 251.08 10 966
"""
# The name after G4_, the density, the excitation energy, and each element with its per cent of the mass.
COMPOUNDS = """
A-150_TISSUE                1.127       65.1   H 10.133 C 77.55 N 3.5057 O 5.2316 F 1.7422 Ca 1.8378
ACETONE                     0.7899      64.2   C 62.04 H 10.413 O 27.548
ADIPOSE_TISSUE_ICRP         0.95        63.2   H 11.4 C 59.8 N 0.7 O 27.8 Na 0.1 S 0.1 Cl 0.1
AIR                         0.00120479  85.7   C 0.0124 N 75.527 O 23.178 Ar 1.2827
ALUMINUM_OXIDE              3.97        145.2  Al 52.925 O 47.075
AMMONIA                     0.000826019 53.7   N 82.245 H 17.755
ANTHRACENE                  1.283       69.5   C 94.345 H 5.6553
BAKELITE                    1.25        72.4   H 5.7441 C 77.459 O 16.797
BARIUM_FLUORIDE             4.89        375.9  Ba 78.328 F 21.672
BARIUM_SULFATE              4.5         285.7  Ba 58.84 S 13.739 O 27.421
BENZENE                     0.87865     63.4   C 92.258 H 7.7423
BERYLLIUM_OXIDE             3.01        93.2   Be 36.032 O 63.968
BGO                         7.13        534.1  Bi 67.102 Ge 17.487 O 15.412
BONE_COMPACT_ICRU           1.85        91.9   H 6.4 C 27.8 N 2.7 O 41 Mg 0.2 P 7 S 0.2 Ca 14.7
BONE_CORTICAL_ICRP          1.92        110    H 3.4 C 15.5 N 4.2 O 43.5 Na 0.1 Mg 0.2 P 10.3 S 0.3 Ca 22.5
BORON_CARBIDE               2.52        84.7   B 78.263 C 21.737
BORON_OXIDE                 1.812       99.6   B 31.057 O 68.943
BRASS                       8.52        349.8  Cu 57.515 Zn 33.415 Pb 9.07
BRONZE                      8.82        339.6  Cu 84.94 Zn 8.84 Pb 6.22
BUTANE                      0.00249343  48.3   C 82.658 H 17.342
CADMIUM_TELLURIDE           6.2         539.3  Cd 46.835 Te 53.165
CADMIUM_TUNGSTATE           7.9         468.3  Cd 31.204 W 51.032 O 17.765
CALCIUM_CARBONATE           2.8         136.4  Ca 40.043 C 12 O 47.956
CALCIUM_FLUORIDE            3.18        166    Ca 51.333 F 48.667
CALCIUM_OXIDE               3.3         176.1  Ca 71.469 O 28.531
CALCIUM_TUNGSTATE           6.062       395    Ca 13.92 W 63.852 O 22.228
CARBON_DIOXIDE              0.00184212  85     C 27.291 O 72.709
CELLULOSE_CELLOPHANE        1.42        77.6   C 44.446 H 6.2165 O 49.338
CESIUM_FLUORIDE             4.115       440.7  Cs 87.493 F 12.507
CESIUM_IODIDE               4.51        553.1  Cs 51.155 I 48.845
CONCRETE                    2.3         135.2  H 1 C 0.1 O 52.911 Na 1.6 Mg 0.2 Al 3.3872 Si 33.702 K 1.3 Ca 4.4 Fe 1.4
CR39                        1.32        72.1   H 6.6151 C 52.55 O 40.834
DACRON                      1.4         75.97  C 62.501 H 4.1961 O 33.303
ETHANE                      0.00125324  45.4   C 79.888 H 20.112
ETHYL_ALCOHOL               0.7893      62.9   C 52.143 H 13.128 O 34.73
ETHYLENE                    0.00117497  50.7   C 85.628 H 14.372
FERRIC_OXIDE                5.2         227.3  Fe 69.943 O 30.057
FERROUS_OXIDE               5.7         248.6  Fe 77.731 O 22.269
FREON-12                    1.12        143    C 9.9335 F 31.425 Cl 58.642
FREON-13                    0.95        126.6  C 11.498 F 54.562 Cl 33.94
FREON-13B1                  1.5         210.5  C 8.0658 F 38.275 Br 53.659
GADOLINIUM_OXYSULFIDE       7.44        493.3  Gd 83.077 O 8.4526 S 8.4703
Galactic                    1e-25       21.8   H 100
GALLIUM_ARSENIDE            5.31        384.9  Ga 48.203 As 51.797
GLASS_LEAD                  6.22        526.4  O 15.645 Si 8.0866 Ti 0.8092 As 0.2651 Pb 75.194
GLASS_PLATE                 2.4         145.4  O 45.98 Na 9.6441 Si 33.655 Ca 10.721
GRAPHITE                    2.21        81     C 100
GRAPHITE_POROUS             1.7         81     C 100
GYPSUM                      2.32        129.7  Ca 23.278 S 18.624 O 55.756 H 2.3417
KAPTON                      1.42        79.6   C 69.113 H 2.6363 N 7.3271 O 20.924
KEVLAR                      1.44        73.72  C 70.58 H 4.2307 O 13.431 N 11.758
lAr                         1.396       188    Ar 100
lBr                         3.1028      343    Br 100
LEAD_OXIDE                  9.53        766.7  O 7.1682 Pb 92.832
lH2                         0.0708      21.8   H 100
LITHIUM_FLUORIDE            2.635       94     Li 26.756 F 73.244
LITHIUM_HYDRIDE             0.82        36.5   Li 87.318 H 12.682
lKr                         2.418       352    Kr 100
lN2                         0.807       82     N 100
lO2                         1.141       95     O 100
lPROPANE                    0.43        52     C 81.714 H 18.286
LUCITE                      1.19        74     H 8.0538 C 59.985 O 31.961
lXe                         2.953       482    Xe 100
MAGNESIUM_FLUORIDE          3           134.3  Mg 39.012 F 60.988
MAGNESIUM_OXIDE             3.58        143.8  Mg 60.304 O 39.696
METHANE                     0.000667151 41.7   C 74.868 H 25.132
METHANOL                    0.7914      67.6   C 37.484 H 12.583 O 49.933
MUSCLE_SKELETAL_ICRP        1.05        75.3   H 10.2 C 14.3 N 3.4 O 71 Na 0.1 P 0.2 S 0.3 Cl 0.1 K 0.4
MYLAR                       1.4         78.7   C 62.501 H 4.1961 O 33.303
N-PENTANE                   0.6262      53.6   C 83.236 H 16.764
NEOPRENE                    1.23        91.89  C 54.264 H 5.6923 Cl 40.043
NYLON-6-6                   1.14        63.9   C 63.685 H 9.7981 N 12.378 O 14.139
NYLON-6-10                  1.14        63.2   H 10.706 C 68.045 N 9.9189 O 11.33
NYLON-8062                  1.08        64.3   H 10.351 C 64.842 N 9.9536 O 14.854
NYLON-11_RILSAN             1.425       61.6   H 11.548 C 72.082 N 7.6417 O 8.7289
PARAFFIN                    0.93        55.9   C 85.139 H 14.861
PbWO4                       8.28        542.7  O 14.064 Pb 45.537 W 40.4
PHOTO_EMULSION              3.815       331    H 1.41 C 7.2261 N 1.932 O 6.6101 S 0.189 Br 34.91 Ag 47.41 I 0.312
PLASTIC_SC_VINYLTOLUENE     1.032       64.7   C 91.471 H 8.5291
PLEXIGLASS                  1.19        74     C 59.984 H 8.0542 O 31.962
POLYACRYLONITRILE           1.17        69.6   C 67.905 H 5.6986 N 26.397
POLYCARBONATE               1.2         73.1   C 75.575 H 5.5494 O 18.876
POLYETHYLENE                0.94        57.4   C 85.628 H 14.372
POLYOXYMETHYLENE            1.425       77.4   C 40.001 H 6.7138 O 53.285
POLYPROPYLENE               0.9         56.5   C 85.628 H 14.372
POLYSTYRENE                 1.06        68.7   C 92.258 H 7.7423
POLYTRIFLUOROCHLOROETHYLENE 2.1         120.7  C 20.625 F 48.936 Cl 30.439
POLYVINYL_ACETATE           1.19        73.7   C 55.806 H 7.0248 O 37.169
POLYVINYL_ALCOHOL           1.3         69.7   C 54.529 H 9.1522 O 36.319
POLYVINYL_CHLORIDE          1.3         108.2  C 38.436 H 4.8383 Cl 56.726
POLYVINYLIDENE_CHLORIDE     1.7         134.3  C 24.779 H 2.0795 Cl 73.141
POLYVINYLIDENE_FLUORIDE     1.76        88.8   C 37.514 H 3.1481 F 59.338
POTASSIUM_OXIDE             2.32        189.9  K 83.015 O 16.985
PROPANE                     0.00187939  47.1   C 81.714 H 18.286
Pyrex_Glass                 2.23        134    B 4.0064 O 53.956 Na 2.8191 Al 1.1644 Si 37.722 K 0.3321
RUBBER_BUTYL                0.92        56.5   H 14.371 C 85.629
RUBBER_NATURAL              0.92        59.8   H 11.837 C 88.163
RUBBER_NEOPRENE             1.23        93     H 5.692 C 54.265 Cl 40.043
SILICON_DIOXIDE             2.32        139.2  Si 46.743 O 53.257
SODIUM_IODIDE               3.667       452    Na 15.337 I 84.663
SODIUM_MONOXIDE             2.27        148.8  Na 74.186 O 25.814
STAINLESS-STEEL             8           283    Fe 74.62 Cr 16.9 Ni 8.48
STILBENE                    0.9707      67.7   C 93.29 H 6.7104
TEFLON                      2.2         99.1   C 24.018 F 75.982
TERPHENYL                   1.24        71.7   C 93.873 H 6.1272
TISSUE_SOFT_ICRP            1.03        72.3   H 10.5 C 25.6 N 2.7 O 60.2 Na 0.1 P 0.2 S 0.3 Cl 0.2 K 0.2
TITANIUM_DIOXIDE            4.26        179.5  Ti 59.934 O 40.066
TOLUENE                     0.8669      62.5   C 91.248 H 8.7515
URANIUM_OXIDE               10.96       720.6  U 88.15 O 11.85
VITON                       1.8         98.6   H 0.9417 C 28.055 F 71.003
WATER                       1           78     H 11.19 O 88.81
WATER_VAPOR                 0.000756182 71.6   H 11.19 O 88.81
XYLENE                      0.87        61.8   C 90.506 H 9.4941
"""
