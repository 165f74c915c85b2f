"""HiGHS, GA and PSO, and compiled searches. Internal to gedopt."""
