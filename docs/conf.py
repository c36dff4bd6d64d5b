"""Sphinx settings."""

from qiskit_pqe import __version__

project = "qiskit-pqe"
copyright = "the qiskit-pqe developers"
release = __version__

extensions = ["myst_nb", "qiskit_sphinx_theme", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "tables", "**/.ipynb_checkpoints"]

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

# The tutorials are shown with their committed outputs, unless -D nb_execution_mode=force.
nb_execution_mode = "off"
nb_execution_raise_on_error = True
nb_execution_timeout = 300

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
