# `make firmware` and `make firmware-test` in the folder above call this.
PYTHON ?= python3
ARM := arm-none-eabi-
CORE := $(wildcard core/*.c)
HEADERS := $(wildcard core/*.h pico/*.h) Makefile
TESTS := ../tests/firmware
# Without fused multiply-adds, every processor rounds as the reference does.
C := -std=c11 -Icore -ffp-contract=off -Werror -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wdouble-promotion
PICO := -mcpu=cortex-m0plus -mthumb -O2 -ffreestanding -nostdlib -fno-tree-loop-distribute-patterns \
	-ffunction-sections -Wstack-usage=2048 -Wl,--gc-sections,--no-warn-rwx-segments -T pico/memory.ld
CHECKED := -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all

.PHONY: all emulator lint
all: build/fatigue-rig-pico.uf2 emulator

build/pico.elf: pico/boot.S $(wildcard pico/*.c) $(CORE) $(HEADERS) pico/memory.ld
	@command -v $(ARM)gcc >/dev/null || { echo "The firmware needs $(ARM)gcc: install gcc-arm-none-eabi."; exit 1; }
	@mkdir -p build
	$(ARM)gcc $(C) $(PICO) $(filter %.S %.c,$^) -lgcc -o $@

build/fatigue-rig-pico.uf2: build/pico.elf pico/uf2.py
	$(ARM)objcopy -O binary -j .boot -j .program $< build/pico.bin
	$(PYTHON) pico/uf2.py build/pico.bin $@

ifeq ($(shell command -v npm),)
emulator:
	@echo "The UF2 is ready for a board. To run it in the emulator, install Node.js and npm, and make this again."
else
emulator: emulator/node_modules/.package-lock.json
endif

emulator/node_modules/.package-lock.json: emulator/package-lock.json
	cd emulator && npm ci --no-audit --no-fund --loglevel=error

# The core on this computer, with sanitizers.
build/scripted: $(TESTS)/scripted.c $(CORE) $(HEADERS)
	@mkdir -p build
	clang $(C) $(CHECKED) $(filter %.c,$^) -o $@

build/fuzz: $(TESTS)/fuzz.c $(CORE) $(HEADERS)
	@mkdir -p build
	clang $(C) $(CHECKED) -fsanitize=fuzzer $(filter %.c,$^) -o $@

lint: emulator/node_modules/.package-lock.json
	clang-format --style=file:.clang-format --dry-run --Werror core/*.[ch] pico/*.[ch] $(TESTS)/*.c
	cd emulator && node_modules/.bin/prettier --check *.js && node_modules/.bin/eslint --max-warnings 0 .
