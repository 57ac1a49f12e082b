"""Positions on the sky, and when a site can see them."""

from ampel_blazar.sky.positions import contains, separation, sky_fraction
from ampel_blazar.sky.sites import Site
from ampel_blazar.sky.sun import sun_distance
from ampel_blazar.sky.visibility import NotObservable, ObservingWindow, window_tonight
