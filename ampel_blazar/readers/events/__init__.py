"""Event lists in FITS: Cherenkov telescopes' DL3 runs, and Fermi-LAT's photons."""
