# Each target sets up what it needs; see scripts/environment.sh.
RUN := scripts/environment.sh

.PHONY: demo test test-long test-humble test-kilted lint bench scorecard accuracy under-way faults missions lesser one-antenna magnetometer motion papers reference pictures

demo:
	@$(RUN) timeout --foreground -s KILL 300 python -m marine_align.ros.demo

test:
	$(RUN) timeout --foreground -s KILL 3600 python -m pytest --numprocesses 2 --dist loadgroup

test-long:
	$(RUN) timeout --foreground -s KILL 3600 python -m pytest --numprocesses 2 --dist loadgroup -m long

test-humble:
	scripts/humble.sh python -m pytest --numprocesses 2 --ignore test/ros

test-kilted:
	WHEELS=kilted $(RUN) timeout --foreground -s KILL 600 python -m pytest test/ros

lint:
	$(RUN) sh -c 'ruff check . && ruff format --check . && lint-imports --no-cache && mypy && mypy --scripts-are-modules launch/align.launch.py launch/localization.launch.py'

scorecard:
	@$(RUN) python -m benchmarks.scorecard $(ROWS)

# These rewrite the generated parts of docs/.
bench:
	$(RUN) timeout --foreground -s KILL 3600 python -m benchmarks.speed

accuracy under-way faults missions lesser one-antenna magnetometer motion papers:
	$(RUN) python -m benchmarks.$(subst -,_,$@)

reference:
	$(RUN) python -m scripts.reference

pictures:
	$(RUN) python -m scripts.pictures
