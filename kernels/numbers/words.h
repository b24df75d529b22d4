// A row of Reals, and a struct of Reals seen as one.

#include "machine/real.h"

template <int Width>
struct Words {
  Real at[Width];
};

template <class Record>
constexpr int kWordsOf = sizeof(Record) / sizeof(Real);

template <class To, class From>
GP_INLINE To recast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  GP_UNROLL for (int i = 0; i < kWordsOf<To>; ++i) {
    reinterpret_cast<Real*>(&to)[i] = reinterpret_cast<const Real*>(&from)[i];
  }
  return to;
}

template <class Record>
GP_INLINE void assign_where(Mask mask, Record& to, const Record& from) {
  GP_UNROLL for (int i = 0; i < kWordsOf<Record>; ++i) {
    Real& word = reinterpret_cast<Real*>(&to)[i];
    word = select(mask, reinterpret_cast<const Real*>(&from)[i], word);
  }
}
