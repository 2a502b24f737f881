"""The Ray engine's tests. test_ray.py runs each file inside a namespace; so does

python -m tests.loopback -m pytest -n 0 tests/engines/on_ray/basics.py
"""
