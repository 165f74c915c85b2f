"""What adding or losing a meter does to the estimates, before there are any readings."""
