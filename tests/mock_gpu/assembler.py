"""Decodes PTX into the instructions of machine.cpp. Whatever it does not know raises UnknownPtx."""

import re
from collections import ChainMap, Counter

import numpy as np

ARITHMETIC = "add sub mul mad fma div rem neg abs min max rcp sqrt rsqrt ex2 lg2 copysign and or xor not shl shr clz"
OPS = f"{ARITHMETIC} popc shf bfi ld st setp cvt mov selp tex atom vote shfl call bra bar trap ret".split()
TYPES = ["f64", "f32", "u64", "u32", "u16", "u8", "s64", "s32", "s16", "s8"]
SPECIAL = [f"%{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"]
SPECIAL += ["%laneid", "shared", "local"]
FIELDS = ("op", "type", "other_type", "flags", "mode", "rounding", "guard", "d", "a", "b", "c", "e")
FLAGS = {"ftz": 1, "sat": 2, "cc": 8, "hi": 16, "wide": 32}
CARRY_IN, INVERT_GUARD, COUNTED = 4, 64, 128  # the last marks one row of each PTX instruction
SPACES = {"global": 0, "const": 0, "shared": 1, "local": 2, "param": 2}
ROUNDINGS = {f"r{letter}{whole}": code for code, letter in enumerate("nzmp") for whole in ("", "i")}
# Bits for less, equal, greater and unordered.
RELATIONS = {"lt": 1, "eq": 2, "le": 3, "gt": 4, "ne": 5, "ge": 6}
RELATIONS |= {f"{name}u": bits | 8 for name, bits in RELATIONS.items()} | {"num": 7, "nan": 8}
HARMLESS = {"lo", "approx", "full", "nc", "uni", "volatile", "sync", "to", "v2", "v4", "3d", "l", "r", "wrap"}
ONLY_FORMS = {"vote.sync.ballot.b32", "shfl.sync.idx.b32", "shfl.sync.down.b32"}
ONLY_FORMS |= {f"atom{space}.add.{name}" for space in ("", ".global") for name in ("u32", "u64", "f64")}

TOKEN = re.compile(
    r"\s*(?:(?:\.\w+\s+)?\.(?P<kind>entry|func)\s*(?P<result>\([^)]*\))?\s*(?P<name>[\w$]+)\s*(?P<arguments>\([^)]*\))?"
    r"[^;{]*(?P<end>[;{])|(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<statement>[^;]+);)"
)
DECLARATION = re.compile(
    r"\.(param|local|shared|global|const)\b[^,]*?\.[bsuf](\d+)\s[^,=]*?([\w$]+)(?:\[(\d+)\])?\s*(?=[,)=]|$)"
)
OPERAND = re.compile(r"(?:\[[^\]]*\]|\{[^}]*\}|\([^)]*\)|[^,])+")


class UnknownPtx(Exception):
    pass


def operands_of(text):
    return [operand.strip() for operand in OPERAND.findall(text) if operand.strip()]


def literal(text):
    """The bits of a number."""
    if re.fullmatch(r"0[fd][0-9A-F]+", text):
        return int(text[2:], 16)
    if re.fullmatch(r"-?(\d+|0x[0-9A-Fa-f]+)U?", text):
        return int(text.rstrip("U"), 0)
    raise UnknownPtx(f"the operand {text}")


def members(operand):
    return operands_of(operand[1:-1]) if operand[0] in "{([" else [operand]


class Module:
    """`kernels` gives each entry's first instruction, and the (offset, size) of its arguments in local memory."""

    def __init__(self, ptx, upload):
        self._upload = upload  # puts a global variable in device memory
        self.slots, self._names = [0] * len(SPECIAL), ChainMap({name: i for i, name in enumerate(SPECIAL)})
        self._constants, self._formals = {}, {}
        self._rows, self._places, self._jumps = [], {}, []
        self.bytes, self.kernels = {"local": 0, "shared": 0}, {}
        self._always, self._spare = self._constant(1), [self._new_slot() for _ in range(2)]

        ptx = re.sub(r"//.*|^\s*\.(version|target|address_size|pragma|loc|file)\b.*", "", ptx, flags=re.MULTILINE)
        self._mentions = Counter(re.findall(r"[\w$]+", ptx))
        for token in TOKEN.finditer(ptx):
            if token["kind"]:
                self._function(token)
            elif token["brace"]:
                self._names = self._names.new_child() if token["brace"] == "{" else self._names.parents
            elif token["label"]:
                self._places[token["label"]] = len(self._rows)
            elif token["statement"].startswith("."):
                self._declare(token["statement"])
            else:
                first = len(self._rows)
                self._instruction(" ".join(token["statement"].split()))
                self._rows[first]["flags"] |= COUNTED
        for row, place in self._jumps:
            if place not in self._places:
                raise UnknownPtx(f"a jump to {place}, which is not in the module")
            row["mode"] = self._places[place]
        self.code = np.array([[row.get(field, 0) for field in FIELDS] for row in self._rows], np.int32)
        self.slots = np.array(self.slots, np.uint64)

    def _new_slot(self, value=0xFFFFFFFFFFFFFFFF):
        self.slots.append(value % 2**64)
        return len(self.slots) - 1

    def _constant(self, value):
        if value not in self._constants:
            self._constants[value] = self._new_slot(value)
        return self._constants[value]

    def _slot(self, operand):
        if operand in self._names:
            return self._names[operand]
        if operand == "_":
            return self._spare[1]
        return self._constant(literal(operand))

    def _variables(self, text):
        """Give each declared variable its place. Returns their (offset, size)."""
        placed = []
        for space, bits, name, count in DECLARATION.findall(text):
            size = int(bits) // 8 * int(count or 1)
            if space in ("global", "const") and self._mentions[name] == 1:
                place = 0  # CUB declares a thousand that nothing reads
            elif space in ("global", "const"):
                values = [literal(value) % 2 ** int(bits) for value in re.findall(r"-?\w+", text.partition("=")[2])]
                place = self._upload(np.array(values, f"u{int(bits) // 8}").tobytes().ljust(size, b"\0"))
            else:
                area = "shared" if space == "shared" else "local"
                place, self.bytes[area] = self.bytes[area], self.bytes[area] + -(-size // 16) * 16
            self._names[name] = self._constant(place)
            placed.append((place, size))
        return placed

    def _declare(self, text):
        if registers := re.fullmatch(r"\.reg\s*\.\w+\s+(.*)", text.strip()):
            many = re.fullmatch(r"(.*)<(\d+)>", registers[1])
            for name in [f"{many[1]}{i}" for i in range(int(many[2]))] if many else operands_of(registers[1]):
                self._names[name] = self._new_slot()
        elif not self._variables(text):
            raise UnknownPtx(text)

    def _function(self, token):
        # Nothing recurses, so a function's arguments have fixed places, which its prototype settles.
        name, text = token["name"], (token["result"] or "") + (token["arguments"] or "")
        self._names = self._names.new_child()
        formals = self._formals.setdefault(name, self._variables(text))
        for (_, _, formal, _), (place, _) in zip(DECLARATION.findall(text), formals, strict=True):
            self._names[formal] = self._constant(place)
        if token["end"] == ";":
            self._names = self._names.parents
            return
        self._places[name] = len(self._rows)
        if token["kind"] == "entry":
            self.kernels[name] = len(self._rows), formals

    def _emit(self, op, *slots, **fields):
        row = self._common | dict(zip("dabce", slots, strict=False)) | {"op": OPS.index(op)} | fields
        self._rows.append(row)
        return row

    def _instruction(self, text):
        negated, guard, opcode, rest = re.fullmatch(r"(?:@(!?)(\S+) )?(\S+) ?(.*)", text).groups()
        op, *words = opcode.split(".")
        types = [
            re.sub(r"^b", "u", word.replace("pred", "u8")) for word in words if re.fullmatch(r"[bsuf]\d+|pred", word)
        ]
        words = {word for word in words if not re.fullmatch(r"[bsuf]\d+|pred", word)}
        flags = sum(FLAGS[word] for word in words & FLAGS.keys()) + INVERT_GUARD * bool(negated)
        if op in ("addc", "subc", "madc"):
            op, flags = op[:3], flags + CARRY_IN
        known = HARMLESS | FLAGS.keys() | SPACES.keys() | ROUNDINGS.keys() | RELATIONS.keys()
        if op in ("atom", "vote", "shfl"):
            if opcode not in ONLY_FORMS:
                raise UnknownPtx(text)
            known |= words
        if op not in (*OPS, "cvta") or words - known or set(types) - set(TYPES) or ("sat" in words and op != "cvt"):
            raise UnknownPtx(text)
        self._common = {
            "guard": self._slot(guard) if guard else self._always,
            "flags": flags,
            "type": TYPES.index(types[-1]) if types else 0,
            "rounding": sum(ROUNDINGS[word] for word in words & ROUNDINGS.keys()),
        }
        operands = operands_of(rest)
        if special := getattr(self, f"_op_{op}", None):
            special(operands, words, types)
        else:
            self._emit(op, *map(self._slot, operands if op != "bar" else []))

    def _op_bra(self, operands, *_):
        self._jumps.append((self._emit("bra"), operands[0]))

    def _op_call(self, operands, *_):
        name = next(operand for operand in operands if operand[0] != "(")
        actuals = [actual for operand in operands if operand != name for actual in members(operand)]
        pairs = [
            (self._slot(a), self._constant(place), size)
            for a, (place, size) in zip(actuals, self._formals[name], strict=True)
        ]
        results = operands.index(name)
        for actual, formal, size in pairs[results:]:
            self._copy(actual, formal, size)
        self._jumps.append((self._emit("call"), name))
        for actual, formal, size in pairs[:results]:
            self._copy(formal, actual, size)

    def _copy(self, source, sink, size):
        how = {"type": TYPES.index("u8"), "mode": SPACES["param"]}
        for offset in map(self._constant, range(size)):
            self._emit("ld", self._spare[0], source, offset, **how)
            self._emit("st", 0, sink, offset, self._spare[0], **how)

    def _access(self, op, values, address, words, types):
        base, _, offset = address[1:-1].partition("+")
        space = sum(SPACES[word] for word in words & SPACES.keys())
        self._emit("mov", self._spare[0], self._slot(base))  # a vector load may overwrite its own address
        for i, value in enumerate(map(self._slot, members(values))):
            where = self._spare[0], self._constant(int(offset or 0) + i * int(types[0][1:]) // 8)
            self._emit(op, value, *where, value, mode=space)

    def _op_ld(self, operands, words, types):
        self._access("ld", *operands, words, types)

    def _op_st(self, operands, words, types):
        self._access("st", *reversed(operands), words, types)

    def _op_cvta(self, operands, words, _):
        base = [self._slot(space) for space in words & {"shared", "local"}] or [self._constant(0)]
        self._emit("sub" if "to" in words else "add", *map(self._slot, operands), *base)

    def _op_mov(self, operands, _, types):
        sinks, sources = ([self._slot(member) for member in members(operand)] for operand in operands)
        width = int(types[0][1:]) // max(len(sinks), len(sources))
        if len(sinks) == len(sources):
            self._emit("mov", *sinks, *sources)
        for i, sink in enumerate(sinks if len(sinks) > 1 else []):
            self._emit("shr", sink, *sources, self._constant(i * width))
        for i, source in enumerate(sources if len(sources) > 1 else []):
            self._emit("bfi", *sinks, source, *sinks, self._constant(i * width), self._constant(width))

    def _op_setp(self, operands, words, _):
        (relation,) = words & RELATIONS.keys()
        d, a, b = map(self._slot, operands)
        self._emit("setp", d, a, b, mode=RELATIONS[relation])

    def _op_cvt(self, operands, words, types):
        whole = any(word.endswith("i") for word in words)
        self._emit("cvt", *map(self._slot, operands), other_type=TYPES.index(types[0]), mode=whole)

    def _op_shf(self, operands, words, _):
        self._emit("shf", *map(self._slot, operands), mode="l" in words)

    def _op_atom(self, operands, words, types):
        sink, address, value = operands
        base, _, offset = address[1:-1].partition("+")
        self._emit("atom", self._slot(sink), self._slot(base), self._constant(int(offset or 0)), self._slot(value))

    def _op_vote(self, operands, *_):
        sink, predicate, mask = map(self._slot, operands)
        self._emit("vote", sink, predicate, e=mask)

    def _op_shfl(self, operands, words, _):
        sink, _, in_range = operands[0].partition("|")
        if in_range and "down" in words:
            raise UnknownPtx("a shuffle down that asks whether its lane is in range")
        self._emit("shfl", *map(self._slot, (sink, *operands[1:])), mode="down" in words)
        if in_range:  # the machine takes only whole warps, where every lane is
            self._emit("mov", self._slot(in_range), self._always)

    def _op_tex(self, operands, words, types):
        if words != {"3d", "v4"} or types != ["f32", "f32"]:
            raise UnknownPtx("a texture fetch that is not a float4 in three dimensions")
        handle, coordinates = members(operands[1])
        for channel, sink in enumerate(members(operands[0])):
            self._emit("tex", *map(self._slot, (sink, *members(coordinates)[:3], handle)), mode=channel)
