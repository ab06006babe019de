#define POWER(a) a**3
