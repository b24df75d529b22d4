// Interprets decoded PTX. Every operand is a slot in the thread's file of 64-bit words, constants too.

#include <algorithm>
#include <cfenv>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>
#include <vector>

using u64 = uint64_t;

// OPS and TYPES come from assembler.py.
enum Op { OPS };
enum Type { TYPES };
enum Space { kGlobal, kShared, kLocal };
enum Flag {
  kFlush = 1, kSaturate = 2, kCarryIn = 4, kCarryOut = 8, kHigh = 16, kWide = 32, kInvertGuard = 64, kCounted = 128
};
enum Relation { kLess = 1, kEqual = 2, kGreater = 4, kUnordered = 8 };

struct Instruction {
  int op, type, other_type, flags, mode, rounding, guard, d, a, b, c, e;
};

struct Texture {
  const float* texels;
  int64_t size[3];
};

constexpr u64 kWarp = 32;

// Told of each vote or shuffle: the instructions that the warp's lanes ran since the last, in all and at most.
using Watcher = void(u64 warp, u64 place, u64 ballot, u64 total, u64 longest);

struct Launch {
  const Instruction* code;
  const u64* slots;
  const char* local;  // a thread's first memory, with the kernel's arguments in it
  u64 entry, slot_count, local_bytes, shared_bytes, memory_start, memory_end, grid[3], block[3];
  u64 warps_alternate;  // at each vote or shuffle; otherwise a warp runs on until a barrier or its end
  Watcher* watcher;
};

struct Fault {
  const char* what;
};

struct Thread {
  const Launch* launch;
  char* shared;
  std::vector<u64> slot;
  std::vector<char> local;
  std::vector<int> calls;
  int next;
  bool carry, done;
  const Instruction* waits_at;  // a barrier, a vote or a shuffle
  u64 executed;

  template <class T>
  T get(int index, int flags = 0) const {
    T value;
    std::memcpy(&value, &slot[index], sizeof value);
    return flushed(value, flags);
  }

  template <class T>
  void put(int index, T value, int flags = 0) {
    value = flushed(value, flags);
    if constexpr (std::is_integral_v<T>) slot[index] = u64(value);
    else slot[index] = 0, std::memcpy(&slot[index], &value, sizeof value);
  }

  template <class T>
  static T flushed(T value, int flags) {
    if constexpr (std::is_same_v<T, float>) {
      if (flags & kFlush && std::fpclassify(value) == FP_SUBNORMAL) return std::copysign(0.f, value);
    }
    return value;
  }

  char* address(const Instruction& i, u64 bytes) {
    u64 at = slot[i.a] + slot[i.b];
    const auto within = [&](const void* start, u64 size) { return at >= u64(start) && at + bytes <= u64(start) + size; };
    if (i.mode == kShared) at = u64(shared) + uint32_t(at);
    if (i.mode == kLocal) at += u64(local.data());
    const bool valid = (i.mode != kLocal && within(shared, launch->shared_bytes)) ||
                       (i.mode != kShared && within(local.data(), local.size())) ||
                       (i.mode == kGlobal && at >= launch->memory_start && at + bytes <= launch->memory_end);
    if (!valid) throw Fault{"an address outside device memory"};
    if (at % bytes) throw Fault{"a misaligned address"};
    return reinterpret_cast<char*>(at);
  }
};

template <class Function>
void with_type(int type, Function&& f) {
  switch (type) {
    case t_f64: return f(double());
    case t_f32: return f(float());
    case t_u64: return f(uint64_t());
    case t_u32: return f(uint32_t());
    case t_u16: return f(uint16_t());
    case t_u8: return f(uint8_t());
    case t_s64: return f(int64_t());
    case t_s32: return f(int32_t());
    case t_s16: return f(int16_t());
    case t_s8: return f(int8_t());
  }
}

template <class To, class From>
To convert(From value, const Instruction& i) {
  if constexpr (std::is_floating_point_v<From>) {
    if (i.mode) value = std::nearbyint(value);
    if constexpr (std::is_integral_v<To>) {
      using Limits = std::numeric_limits<To>;
      return value != value ? 0 : value <= Limits::min() ? Limits::min() : value >= Limits::max() ? Limits::max() : To(value);
    } else if (i.flags & kSaturate) return std::fmin(std::fmax(value, 0), 1);
  }
  return To(value);
}

template <class T>
T floating(const Instruction& i, T a, T b, T c) {
  switch (i.op) {
    case op_fma: return std::fma(a, b, c);
    case op_mul: return a * b;
    case op_add: return a + b;
    case op_sub: return a - b;
    case op_div: return a / b;
    case op_neg: return -a;
    case op_abs: return std::fabs(a);
    case op_min: return std::fmin(a, b);
    case op_max: return std::fmax(a, b);
    case op_rcp: return 1 / a;
    case op_sqrt: return std::sqrt(a);
    case op_rsqrt: return 1 / std::sqrt(a);
    case op_ex2: return std::exp2(a);
    case op_lg2: return std::log2(a);
    case op_copysign: return std::copysign(b, a);
  }
  throw Fault{"an operation that floats do not have"};
}

template <class T>
u64 integer(Thread& t, const Instruction& i, T a, T b) {
  using Wide = std::conditional_t<std::is_signed_v<T>, __int128, unsigned __int128>;
  using Bits = std::make_unsigned_t<T>;
  constexpr unsigned kWidth = 8 * sizeof(T);
  const auto sum = [&](Bits x, Bits y, int sign) {
    const __int128 total = x + sign * (__int128(y) + (i.flags & kCarryIn && t.carry));
    if (i.flags & kCarryOut) t.carry = total >> kWidth & 1;
    return u64(T(total));
  };
  const Wide product = Wide(a) * b >> (i.flags & kHigh ? kWidth : 0);
  const unsigned shift = std::min(uint32_t(t.slot[i.b]), kWidth), place = t.slot[i.c] & 255;
  switch (i.op) {
    case op_add: return sum(a, b, 1);
    case op_sub: return sum(a, b, -1);
    case op_mul: return product;
    case op_mad: return i.flags & kWide ? u64(product) + t.slot[i.c] : sum(product, t.slot[i.c], 1);
    case op_div: return b ? Wide(a) / b : -1;
    case op_rem: return b ? Wide(a) % b : -1;
    case op_neg: return -Wide(a);
    case op_abs: return a < 0 ? -Wide(a) : a;
    case op_min: return std::min(a, b);
    case op_max: return std::max(a, b);
    case op_and: return a & b;
    case op_or: return a | b;
    case op_xor: return a ^ b;
    case op_not: return ~a;
    case op_shl: return Wide(a) << shift;
    case op_shr: return Wide(a) >> shift;
    case op_clz: return a ? __builtin_clzll(Bits(a)) - (64 - kWidth) : kWidth;
    case op_popc: return __builtin_popcountll(Bits(a));
    case op_shf: {
      const u64 pair = u64(Bits(b)) << 32 | Bits(a);
      return i.mode ? pair << place % 32 >> 32 : pair >> place % 32;
    }
    case op_bfi: {
      const Wide mask = ((Wide(1) << (t.slot[i.e] & 255)) - 1) << place;
      return (b & ~mask) | (Wide(a) << place & mask);
    }
  }
  throw Fault{"an operation that integers do not have"};
}

template <class T>
void typed(Thread& t, const Instruction& i) {
  const T a = t.get<T>(i.a, i.flags), b = t.get<T>(i.b, i.flags);
  if (i.op == op_ld) return t.put(i.d, *reinterpret_cast<T*>(t.address(i, sizeof(T))));
  if (i.op == op_st) return void(*reinterpret_cast<T*>(t.address(i, sizeof(T))) = t.get<T>(i.c));
  if (i.op == op_setp) return t.put(i.d, bool(i.mode & (a < b ? kLess : a == b ? kEqual : a > b ? kGreater : kUnordered)));
  if (i.op == op_cvt) return with_type(i.other_type, [&](auto to) { t.put(i.d, convert<decltype(to)>(a, i), i.flags); });
  if constexpr (std::is_integral_v<T>) t.slot[i.d] = integer(t, i, a, b);
  else t.put(i.d, floating(i, a, b, t.get<T>(i.c, i.flags)), i.flags);
}

// Point sampling, clamped, in texel coordinates: the driver accepts no other kind of texture.
float texel(const Thread& t, const Instruction& i) {
  const Texture& texture = *reinterpret_cast<const Texture*>(t.slot[i.e]);
  const int coordinates[3] = {i.a, i.b, i.c};
  int64_t index = 0;
  for (int axis = 2; axis >= 0; --axis) {
    const float x = std::fmin(std::fmax(t.get<float>(coordinates[axis]), 0), texture.size[axis] - 1);
    index = index * texture.size[axis] + int64_t(x);
  }
  return texture.texels[4 * index + i.mode];
}

void run_until_it_waits(Thread& t) {
  constexpr int kRounding[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
  for (;;) {
    const Instruction& i = t.launch->code[t.next++];
    t.executed += bool(i.flags & kCounted);
    if ((t.slot[i.guard] & 1) == bool(i.flags & kInvertGuard)) continue;
    switch (i.op) {
      case op_mov: t.slot[i.d] = t.slot[i.a]; break;
      case op_selp: t.slot[i.d] = t.slot[t.slot[i.c] & 1 ? i.a : i.b]; break;
      case op_tex: t.put(i.d, texel(t, i)); break;
      case op_call: t.calls.push_back(t.next); [[fallthrough]];
      case op_bra: t.next = i.mode; break;
      case op_atom: {
        const auto add = [&](auto zero) {
          auto& word = *reinterpret_cast<decltype(zero)*>(t.address(i, sizeof zero));
          t.put(i.d, std::exchange(word, word + t.get<decltype(zero)>(i.c)));
        };
        i.type == t_f64 ? add(0.0) : i.type == t_u64 ? add(uint64_t()) : add(uint32_t());
        break;
      }
      case op_bar:
      case op_vote:
      case op_shfl: return void(t.waits_at = &i);
      case op_trap: throw Fault{"a trap"};
      case op_ret:
        if (t.calls.empty()) return void(t.done = true);
        t.next = t.calls.back(), t.calls.pop_back();
        break;
      default:
        if (i.rounding) std::fesetround(kRounding[i.rounding]);
        with_type(i.type, [&](auto type) { typed<decltype(type)>(t, i); });
        if (i.rounding) std::fesetround(FE_TONEAREST);
    }
  }
}

// Stricter than a GPU: the mask must be full, and all 32 lanes must have come to this very instruction.
void exchange(Thread* lanes, u64 count, const Instruction& i, u64 warp) {
  u64 ballot = 0, total = 0, longest = 0;
  uint32_t offered[kWarp];
  for (u64 n = 0; n < kWarp; ++n) {
    if (n >= count || lanes[n].waits_at != &i) throw Fault{"a vote or shuffle that some lane did not reach"};
    Thread& t = lanes[n];
    if (~t.get<uint32_t>(i.e) || (i.op == op_shfl && t.get<uint32_t>(i.c) != kWarp - 1)) throw Fault{"a partial warp"};
    offered[n] = t.get<uint32_t>(i.a), ballot |= u64(offered[n] & 1) << n;
    total += t.executed, longest = std::max(longest, t.executed);
  }
  for (Thread* t = lanes; t < lanes + kWarp; ++t) {
    const u64 own = t - lanes, named = t->get<uint32_t>(i.b) % kWarp;
    const u64 down = own + named < kWarp ? own + named : own;  // past the warp's end, a lane keeps its value
    t->put(i.d, i.op == op_vote ? uint32_t(ballot) : offered[i.mode ? down : named]);
    t->waits_at = nullptr, t->executed = 0;
  }
  const Launch& launch = *lanes->launch;
  if (launch.watcher) launch.watcher(warp, &i - launch.code, i.op == op_vote ? ballot : 0, total, longest);
}

// Runs a warp through its next vote or shuffle. Returns false if it came to a barrier or to its end instead.
bool run_warp(Thread* lanes, u64 count, u64 warp) {
  const Instruction* meeting = nullptr;
  for (Thread* t = lanes; t < lanes + count; ++t) {
    if (!t->done && !t->waits_at) run_until_it_waits(*t);
    if (t->waits_at && t->waits_at->op != op_bar) meeting = t->waits_at;
  }
  if (meeting) exchange(lanes, count, *meeting, warp);
  return meeting;
}

void run_block(std::vector<Thread>& threads, u64 block, bool alternate) {
  const u64 warps = (threads.size() + kWarp - 1) / kWarp;
  for (bool live = true; live;) {
    live = false;
    for (u64 w = 0; w < warps; ++w) {
      while (run_warp(&threads[w * kWarp], std::min(kWarp, threads.size() - w * kWarp), block * warps + w)) {
        live = true;
        if (alternate) break;
      }
    }
    if (live) continue;
    for (Thread& t : threads) t.waits_at = nullptr, live |= !t.done;  // all have reached the barrier
  }
}

// Returns what went wrong, or null. The first slots are assembler.SPECIAL.
extern "C" const char* run(const Launch* launch) try {
  const u64 *grid = launch->grid, *block = launch->block;
  std::vector<char> shared;
  std::vector<Thread> threads(block[0] * block[1] * block[2]);
  for (u64 b = 0; b < grid[0] * grid[1] * grid[2]; ++b) {
    shared.assign(launch->shared_bytes, char(0xff));
    for (u64 n = 0; n < threads.size(); ++n) {
      Thread& t = threads[n];
      t.launch = launch, t.shared = shared.data(), t.next = launch->entry, t.done = false;
      t.waits_at = nullptr, t.executed = 0;
      t.slot.assign(launch->slots, launch->slots + launch->slot_count);
      t.local.assign(launch->local, launch->local + launch->local_bytes);
      const u64 special[] = {n % block[0], n / block[0] % block[1], n / block[0] / block[1], block[0], block[1], block[2],
                             b % grid[0], b / grid[0] % grid[1], b / grid[0] / grid[1], grid[0], grid[1], grid[2],
                             n % kWarp, u64(t.shared), u64(t.local.data())};
      std::memcpy(t.slot.data(), special, sizeof special);
    }
    run_block(threads, b, launch->warps_alternate);
  }
  return nullptr;
} catch (const Fault& fault) {
  return fault.what;
}
