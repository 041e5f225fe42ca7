"""Receivers that split their power between a decoder and a harvester."""
