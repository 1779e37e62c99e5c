"""Reads the settings from the environment and the framework's configuration files."""

import configparser
import os

from treecast.controller.model.errors import StartupError
from treecast.controller.model.settings import Settings, load_settings
from treecast.controller.openflow import framework


def read_settings() -> Settings:
    flags = framework.load("cfg").CONF
    section: dict[str, str] = {}
    for path in flags.config_file or ():
        parser = configparser.ConfigParser(interpolation=None, strict=False, default_section="")
        try:
            parser.read(path, encoding="utf-8-sig")
        except (configparser.Error, UnicodeError) as error:
            raise StartupError(f"{path}: {' '.join(str(error).split())}") from None
        for name in parser.sections():
            if name.lower() == "treecast":
                section |= {key: _unquoted(value) for key, value in parser[name].items()}
    if bool(flags.ctl_cert) != bool(flags.ctl_privkey) or (flags.ca_certs and not flags.ctl_cert):
        raise StartupError("TLS for switches needs both --ctl-cert and --ctl-privkey")
    return load_settings(os.environ, section)


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] in "'\"" else value
