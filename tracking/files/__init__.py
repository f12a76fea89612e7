"""Reads uploaded spreadsheets and map files, and writes files for download.

A reader either reads a file correctly, or refuses it with the cause and a remedy.
"""
