// Reads the tables of a search, each track from its own row.

#include "machine/rows.h"
#include "navigation/search.h"

template <class Record>
GP_INLINE Record row_of(const void* table, Real row) {
  return recast<Record>(load<kWordsOf<Record>>({static_cast<const double*>(table), kWordsOf<Record>}, row));
}

GP_INLINE SearchOptions rules_of(const Search& search) {
  SearchOptions rules;
  GP_UNROLL for (int i = 0; i < kWordsOf<SearchOptions>; ++i) reinterpret_cast<Real*>(&rules)[i] = search.rules[i];
  return rules;
}

GP_INLINE TrackOptions options_of(const Search& search, Real track) {
  return row_of<TrackOptions>(search.track_options.data, search.track_options.stride ? track : Real(0.0));
}
