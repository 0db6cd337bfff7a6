"""The config file: every key, default and limit."""

from nacellewatch.config.loading import load_config, parse_config
from nacellewatch.config.turbine import Config

__all__ = ["Config", "load_config", "parse_config"]
