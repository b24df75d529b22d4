"""Files of alignment corrections, and the files that Millepede-II reads."""
