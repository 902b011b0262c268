"""The verdict on responses that are curves along an index, such as time."""
