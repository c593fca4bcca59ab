site_name: lqcd_mpi
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
hooks: [tools/manual/hooks.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - tutorial.md
  - recipes.md
  - Physics: [gauges.md, smearing.md, observables.md, quarks.md, studies.md]
  - Running: [command-line.md, api.md, clusters.md, gpu.md, other-codes.md]
  - Reference: [Options: reference/options.md, Python: reference/api.md, formats.md, citing.md, CHANGELOG.md]
  - Results: [performance.md, physics.md, paper.md]
  - Developing: [CONTRIBUTING.md, architecture.md]
