"""`check_system`: the laws that a system must obey, and the report on them."""
