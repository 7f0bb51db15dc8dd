import pytest


@pytest.fixture(params=["learned", "shrinkage"])
def method(request):
    return request.param
