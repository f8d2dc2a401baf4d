"""pyproject.toml cannot both find the packages and add `configs/`, which lies outside them."""

from setuptools import find_packages, setup

setup(packages=[*find_packages(include=["eqf_torch*"]), "eqf_torch.configs"])
