"""The figures of docs/navigation.md."""
