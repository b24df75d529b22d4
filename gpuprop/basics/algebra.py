"""Three-vectors whose components are arrays over tracks, or the symbols that a backend compiles."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, Protocol

Value = Any  # one number for each track: an array, a symbol, a float or ZERO
Flag = Annotated[Any, "flag"]  # one truth value for each track
Table = Annotated[Any, "table"]  # a column of numbers that all tracks share


class Functions(Protocol):
    """What a formula may call: NumPy's functions, or those of the tracer that writes it out as C++."""

    def where(self, flag: Flag, a: Value, b: Value, /) -> Value: ...
    def sqrt(self, a: Value, /) -> Value: ...
    def sin(self, a: Value, /) -> Value: ...
    def cos(self, a: Value, /) -> Value: ...
    def floor(self, a: Value, /) -> Value: ...
    def log(self, a: Value, /) -> Value: ...
    def exp(self, a: Value, /) -> Value: ...
    def arctan2(self, a: Value, b: Value, /) -> Value: ...
    def minimum(self, a: Value, b: Value, /) -> Value: ...
    def maximum(self, a: Value, b: Value, /) -> Value: ...


class Zero:
    """An element that is zero by structure, so that the terms it enters are never computed."""

    __array_ufunc__ = None

    def __add__(self, other: Value) -> Value:
        return other

    def __sub__(self, other: Value) -> Value:
        return -other

    def __mul__(self, other: Value) -> "Zero":
        return self

    def __neg__(self) -> "Zero":
        return self

    __radd__ = __rsub__ = __add__
    __rmul__ = __truediv__ = __mul__


ZERO: Value = Zero()


class Vec:
    __slots__ = ("x", "y", "z")
    __array_ufunc__ = None

    def __init__(self, x: Value, y: Value, z: Value) -> None:
        self.x, self.y, self.z = x, y, z

    def __iter__(self) -> Iterator[Value]:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: "Vec") -> "Vec":
        return Vec(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vec") -> "Vec":
        return Vec(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, factor: Value) -> "Vec":
        return Vec(factor * self.x, factor * self.y, factor * self.z)

    __rmul__ = __mul__

    def dot(self, other: "Vec") -> Value:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: "Vec") -> "Vec":
        return Vec(
            self.y * other.z - self.z * other.y,
            self.z * other.x - self.x * other.z,
            self.x * other.y - self.y * other.x,
        )

    def across(self, axis: "Vec") -> "Vec":
        """The part that is perpendicular to a unit axis."""
        return self - axis * self.dot(axis)


NULL = Vec(ZERO, ZERO, ZERO)
Matrix = Sequence[Sequence[Value]]


def mirrored_axes(n: Vec, side: Value) -> tuple[Vec, Vec]:
    """The x and y axes, in the mirror that takes z to a unit vector or to its opposite. `side` is 1 or -1, and n
    must be far from -side times z.
    """
    normal = Vec(n.x, n.y, n.z + side) * (-1.0 / (1.0 + side * n.z))
    return Vec(1.0, 0.0, 0.0) + normal * n.x, Vec(0.0, 1.0, 0.0) + normal * n.y


def curvilinear_axes(xp: Functions, n: Vec) -> tuple[Vec, Vec]:
    """Two unit vectors across a direction."""
    return mirrored_axes(n, xp.where(n.z < 0.0, -1.0, 1.0))


def total(terms: Iterable[Value]) -> Value:
    return sum(terms, ZERO)


def inner(a: Iterable[Value], b: Iterable[Value]) -> Value:
    """For products of matrices. Unlike in Vec.dot, compiled code may fuse each product with its sum."""
    products = (x * y for x, y in zip(a, b, strict=True))
    return total(getattr(each, "fusible", each) for each in products)


def transpose(matrix: Matrix) -> list[list[Value]]:
    return [list(row) for row in zip(*matrix, strict=True)]


def symmetric(upper: Matrix) -> list[list[Value]]:
    """The symmetric matrix whose row i, from the diagonal on, is upper[i]."""
    size = len(upper)
    return [[upper[min(i, j)][abs(i - j)] for j in range(size)] for i in range(size)]


def upper_half(matrix: Matrix) -> list[list[Value]]:
    return [list(row[i:]) for i, row in enumerate(matrix)]


def product(left: Matrix, right: Matrix) -> list[list[Value]]:
    return [[inner(row, column) for column in transpose(right)] for row in left]


def sandwich(jacobian: Matrix, covariance: Matrix) -> list[list[Value]]:
    """J C J^T for a symmetric C. The result is symmetric to the last bit."""
    left = [[inner(row, column) for column in covariance] for row in jacobian]
    return symmetric([[inner(row, other) for other in jacobian[i:]] for i, row in enumerate(left)])


def all_finite(values: Iterable[Value]) -> Flag:
    return total(values) * 0.0 == 0.0
