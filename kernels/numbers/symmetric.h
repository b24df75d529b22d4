// A symmetric matrix, of which each row is kept from the diagonal on.

#include "machine/real.h"

template <int N>
struct Symmetric {
  static constexpr int kEntries = N * (N + 1) / 2;
  Real upper[kEntries];

  static GP_INLINE int place(int i, int j) { return i > j ? j * N - j * (j + 1) / 2 + i : i * N - i * (i + 1) / 2 + j; }
  GP_INLINE Real& at(int i, int j) { return upper[place(i, j)]; }

  GP_INLINE void clear() {
    GP_UNROLL for (int i = 0; i < kEntries; ++i) upper[i] = 0.0;
  }

  // Adds weight v v^T.
  GP_INLINE void add(const Real& weight, const Real (&v)[N]) {
    GP_UNROLL for (int i = 0; i < N; ++i) {
      const Real weighted = weight * v[i];
      GP_UNROLL for (int j = i; j < N; ++j) at(i, j) = at(i, j) + weighted * v[j];
    }
  }

  // Q becomes D Q D^T where `wanted` is set. D has these first columns, and then those of the unit matrix.
  template <int InputTrack>
  GP_INLINE void transform(const Mask& wanted, const Real (&columns)[InputTrack][N]) {
    Real result[N][N];
    GP_ROLLED for (int i = 0; i < N; ++i) {
      Real left[N];
      GP_UNROLL for (int k = 0; k < N; ++k) left[k] = row_times(columns, i, [&](int j) { return at(j, k); });
      GP_UNROLL for (int k = 0; k < N; ++k) result[i][k] = row_times(columns, k, [&](int j) { return left[j]; });
    }
    GP_UNROLL for (int i = 0; i < N; ++i) {
      GP_UNROLL for (int k = i; k < N; ++k) at(i, k) = select(wanted, result[i][k], at(i, k));
    }
  }

 private:
  template <int InputTrack, class Vector>
  static GP_INLINE Real row_times(const Real (&columns)[InputTrack][N], int row, const Vector& vector) {
    Real sum = columns[0][row] * vector(0);
    GP_UNROLL for (int j = 1; j < InputTrack; ++j) sum = sum + columns[j][row] * vector(j);
    return InputTrack == N || row < InputTrack ? sum : sum + vector(row);
  }
};
