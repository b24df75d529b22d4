// The intersector reads no map.

struct Nodes {};
