# conda env create -f environment.yml; the dependencies themselves are in pyproject.toml.
name: gedopt
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -e .[test]
