// A search logs the legs of many tracks as it finds them. Once they are counted, each is put in its final place.

// FoundLeg in gpuprop/formulae/intersection.py, after the track and the leg's number in it.
// With volumes, its LegVolume follows it. Where the search keeps states, a row's RowState comes last.
struct LoggedLeg {
  double track, number;
  double surface, slab, length, row, edge_distance, x_over_x0, outcome;
};

// The columns of SearchResult in gpuprop/backends/found.py. gpuprop/backends/codegen/search_layout.py fills it.
struct Found {
  long long *first_leg, *surface_of, *slab_of, *row_of;
  double *length, *outcome;  // `outcome` is null if no leg can fail
  long long *track, *surface;
  double *edge_distance, *x_over_x0;
  long long* first_row;
  double *volume_vectors[3], *volume_numbers[4];  // the fields of LegVolume
  long long volume_width;                         // of them all, or 0
  double* states;
  long long state_width;  // 0 if none are kept
};

// A track's legs after its last row are dropped.
GP_INLINE void place_leg(const LoggedLeg& entry, const Found& found) {
  const long long track = entry.track, leg = found.first_leg[track] + (long long)entry.number;
  const long long row = entry.row < 0.0 ? -1 : found.first_row[track] + (long long)entry.row;
  if (leg >= found.first_leg[track + 1] || row >= found.first_row[track + 1]) return;
  found.surface_of[leg] = entry.surface, found.slab_of[leg] = entry.slab, found.row_of[leg] = row;
  found.length[leg] = entry.length;
  if (found.outcome) found.outcome[leg] = entry.outcome;
  const double* volume = reinterpret_cast<const double*>(&entry + 1);
  if (found.volume_width) {
    for (int i = 0; i < 3; ++i) {
      double* to = found.volume_vectors[i] + 3 * leg;
      to[0] = volume[3 * i], to[1] = volume[3 * i + 1], to[2] = volume[3 * i + 2];
    }
    for (int i = 0; i < 4; ++i) found.volume_numbers[i][leg] = volume[9 + i];
  }
  if (row < 0) return;
  found.track[row] = track, found.surface[row] = entry.surface;
  found.edge_distance[row] = entry.edge_distance, found.x_over_x0[row] = entry.x_over_x0;
  const double* state = volume + found.volume_width;
  for (int i = 0; i < found.state_width; ++i) found.states[row * found.state_width + i] = state[i];
}
