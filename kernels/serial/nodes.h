// A intersector reads no map.

struct Nodes {};
