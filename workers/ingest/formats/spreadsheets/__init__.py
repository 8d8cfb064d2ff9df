"""Readers of spreadsheets. Each gives a sheet as it is shown: formats, errors and merged cells included."""
