// Moves values between memory and the lanes of a Real.

// Work arrays hold tiles of kTile tracks, track index last: [tile][row][kTile].
template <int Height>
struct Tiled {
  double* base;

  GP_INLINE Tiled(const double* array, long long first)
      : base(const_cast<double*>(array) + first / kTile * (Height * kTile) + first % kTile) {}

  typedef double Doubles __attribute__((vector_size(8 * kPartLanes), aligned(8)));

  GP_INLINE Real get(int row) const {
    const Doubles* from = reinterpret_cast<const Doubles*>(base + row * kTile);
    GP_EACH_PART(Real, __builtin_convertvector(from[i], Part));
  }
  GP_INLINE void set(int row, const Real& value) const {
    Doubles* to = reinterpret_cast<Doubles*>(base + row * kTile);
    GP_UNROLL for (int i = 0; i < kParts; ++i) to[i] = __builtin_convertvector(value.part[i], Doubles);
  }
};

// The caller's arrays have one row a track, or one row for all with a stride of 0.
struct Batch {
  long long first, count;

  // Lanes past the end repeat the last track.
  template <int Width>
  GP_INLINE void load(const double* array, long long stride, Real (&values)[Width]) const {
    const double* row[kLanes];
    GP_UNROLL for (int k = 0; k < kLanes; ++k) row[k] = array + (first + k < count ? first + k : count - 1) * stride;
    GP_UNROLL for (int j = 0; j < Width; ++j) {
      GP_UNROLL for (int i = 0; i < kParts; ++i) {
        Part part = {};
        GP_UNROLL for (int k = 0; k < kPartLanes; ++k) part[k] = row[i * kPartLanes + k][j];
        values[j].part[i] = part;
      }
    }
  }

  template <int Width, class Stored>
  GP_INLINE void store(Stored* array, const Real (&values)[Width]) const {
    for (int k = 0; k < kLanes && first + k < count; ++k) {
      Stored* row = array + (first + k) * Width;
      GP_UNROLL for (int j = 0; j < Width; ++j) row[j] = Stored(values[j].lane(k));
    }
  }
};

#define GP_FORMULA(...) extern "C" void formula(long long count, __VA_ARGS__)
#define GP_EACH_BATCH(width) for (Batch batch = {0, count}; batch.first < count; batch.first += kLanes)
