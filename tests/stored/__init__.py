"""Stores that earlier versions made, which every later one must open. docs/storage-format.md says how to add one."""
