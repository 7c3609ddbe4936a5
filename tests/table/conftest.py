from tests.study.fixtures import assert_same, clean, no_unexpected_warnings, table  # noqa: F401
