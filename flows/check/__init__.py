"""The regression check: has the model changed since a baseline campaign?"""
