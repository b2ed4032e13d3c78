from importlib.resources import files


def init() -> None:
    """Print a commented site file to start from."""
    print(files("bessd.config").joinpath("reference.yaml").read_text(encoding="utf-8"), end="")
