"""Meshes that are made here, and changed copies of meshes."""
