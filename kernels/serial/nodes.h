// The search for faces reads no map.

struct Nodes {};
