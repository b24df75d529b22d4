// A product that is rounded only once it is used, so that adding to it is one fused multiply-add.
//
// A compiler that is left to choose fuses different products in each variant of a kernel. A track's last digits would
// then depend on whether its neighbours need material. Here the source decides, and the compiler is told not to.
// The number type includes this after it has defined Real, rounded_product and multiply_add.

struct Product {
  Real a, b;

  GP_INLINE operator Real() const { return rounded_product(a, b); }
};

GP_INLINE Product operator*(Real a, Real b) { return {a, b}; }
GP_INLINE Real operator+(Product p, Real c) { return multiply_add(p.a, p.b, c); }
GP_INLINE Real operator+(Real c, Product p) { return multiply_add(p.a, p.b, c); }
GP_INLINE Real operator+(Product p, Product q) { return Real(p) + q; }
GP_INLINE Real operator-(Product p, Real c) { return multiply_add(p.a, p.b, -c); }
GP_INLINE Real operator-(Real c, Product p) { return multiply_add(-p.a, p.b, c); }
GP_INLINE Real operator-(Product p, Product q) { return Real(p) - q; }
