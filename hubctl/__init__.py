"""Plan and run a site's equipment for the lowest energy bill and carbon."""

__version__ = "0.1.0"
