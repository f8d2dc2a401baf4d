"""Noticing that a step no longer computes what was traced.

Our own code is known, so it is enough to look at the objects that it reads (`snapshot`) and at its definitions
(`library`). Anyone else's can read anything, so its calls are found (`calls`) and run again (`probe`).
"""
