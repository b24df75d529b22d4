// Philox4x32-10. gpuprop/formulae/random_numbers.py is its twin, and says what its key and its counter hold.
// Each of its words passes to and from the formulae as a whole number in a Real.

#include "machine/bits.h"
#include "numbers/words.h"

GP_INLINE Words<4> philox(Real first, Real second, Real third, Real fourth, Real key_low, Real key_high) {
  Bits a = bits_of(first), b = bits_of(second), c = bits_of(third), d = bits_of(fourth);
  Bits keys[2] = {bits_of(key_low), bits_of(key_high)};
  GP_UNROLL for (int round = 0; round < 10; ++round) {
    const Bits left = wide_product(a, 0xD2511F53u), right = wide_product(c, 0xCD9E8D57u);
    a = high_word(right) ^ b ^ keys[0], c = high_word(left) ^ d ^ keys[1];
    b = right, d = left;
    keys[0] = keys[0] + 0x9E3779B9u, keys[1] = keys[1] + 0xBB67AE85u;
  }
  return {{low_word(a), low_word(b), low_word(c), low_word(d)}};
}
