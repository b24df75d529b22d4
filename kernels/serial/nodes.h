// A scout reads no map.

struct Nodes {};
