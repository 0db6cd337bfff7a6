"""DRS: discrete/random separation by one linear filter."""
