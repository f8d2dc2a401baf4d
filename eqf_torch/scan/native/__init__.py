"""The LLVM back end: from a planned program to machine code for this processor."""
