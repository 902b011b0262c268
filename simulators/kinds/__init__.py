"""The kinds of simulator. Each is one file with its keys, its checks and its way to run; see registry.py."""
