site_name: mlrwl
site_description: Learn which combination of treatments each patient should get

theme:
  name: readthedocs
  navigation_depth: 2
  # The theme would fetch its highlighter from the web. Pygments works offline.
  highlightjs: false

extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

nav:
  - Home: index.md
  - Learn:
      - vignettes/getting_started.md
      - vignettes/factorial_experiment.md
      - vignettes/paper_report.md
      - vignettes/observational_data.md
      - vignettes/survival.md
      - vignettes/choosing_a_method.md
      - vignettes/constraints.md
      - vignettes/benefit_and_harm.md
  - Do a task:
      - input.md
      - exports.md
      - incomplete.md
      - restrictions.md
      - harms.md
      - many-treatments.md
      - tree.md
      - results.md
      - effects.md
      - confounding.md
      - compare.md
      - saved-format.md
      - sklearn.md
      - parallel.md
  - Look up:
      - reference.md
      - from-r.md
      - limits.md
      - method.md
      - outcome-model.md
      - augmented.md
      - support.md
      - solver.md
      - rivals.md
      - architecture.md
  - See the evidence:
      - coverage.md
      - real-data.md
      - paper.md
      - vignettes/paper_simulations.md
      - speed.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
