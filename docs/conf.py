"""Sphinx's settings for the manual, which `make docs` builds into site/."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "xsizespec"
author = "The xsizespec developers"
copyright = "2026, the xsizespec developers"
release = installed_version(project)

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinxcontrib.bibtex",
    "docs.extensions.citations",
    "docs.extensions.pages",
    "docs.extensions.links",
]

# The table of contents. It is kept here so that every page stays plain Markdown.
contents = {
    "Start": ["concepts.md", "mizer.md"],
    "Tutorials": [
        "quick_start.ipynb",
        "writing_a_process.ipynb",
        "structural_sweep.ipynb",
        "your_own_sea.ipynb",
        "advice.ipynb",
        "reserve.ipynb",
        "world_ocean.ipynb",
    ],
    "Guide": [
        "analysis.md",
        "plots.md",
        "steady-states.md",
        "sweeps.md",
        "forcing.md",
        "thermal-niches.md",
        "tables.md",
        "saved-mizer-models.md",
        "writing-for-mizer.md",
        "calibration.md",
        "fitting.md",
        "management.md",
        "space.md",
        "editing.md",
        "convergence.md",
        "ocean.md",
        "writing-a-process.md",
        "checking-a-process.md",
        "recipes.md",
        "command-line.md",
    ],
    "Models": [
        "equations.md",
        "models/multispecies.md",
        "models/xia_yamakawa.md",
        "models/benoit_rochet.md",
        "models/maury.md",
        "models/arino.md",
        "models/shin_cury.md",
        "models/dbpm.md",
    ],
    "Further examples": [
        "fishery.ipynb",
        "balanced_fishing.ipynb",
        "warming.ipynb",
        "sobol_on_a_cluster.ipynb",
    ],
    "The papers' notebooks": [
        "xia_yamakawa.ipynb",
        "benoit_rochet.ipynb",
        "maury.ipynb",
        "arino.ipynb",
        "shin_cury.ipynb",
    ],
    "Reference": [
        "reference.md",
        "processes.md",
        "theory.md",
        "store.md",
        "standards.md",
        "numerics.md",
    ],
    "About": [
        "validation.md",
        "performance.md",
        "platforms.md",
        "upgrading.md",
        "bibliography.md",
        "architecture.md",
    ],
}
# The build runs the code of these pages, and shows what each block draws.
pages_with_figures = ["plots.md"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True

bibtex_bibfiles = ["bibliography.bib"]
bibtex_default_style = "by_author_year"

# Curly quotes would spoil a "name" that is copied into code.
smartquotes_action = "D"
default_role = "literal"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "sphinx_book_theme"
html_title = project
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_theme_options = {
    "home_page_in_toc": True,
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],
    "footer_content_items": ["copyright.html"],
}
# Figures and xarray's tables are drawn for a white page.
html_context = {"default_mode": "light"}
