from tests.drivers.fixtures import wire  # noqa: F401
