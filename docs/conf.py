"""Sphinx's settings."""

from importlib.metadata import version as installed

project, release = "degbayes", installed("degbayes")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
napoleon_custom_sections = [("Attributes", "params_style")]
exclude_patterns = ["_build"]
html_theme, html_title = "furo", "degbayes"

myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "exclude-members": "model_config, model_post_init"}
