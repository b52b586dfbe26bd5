"""The files of FCLIB and Siconos."""
