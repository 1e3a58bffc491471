.PHONY: install-test package-test

# From a clone of HEAD, as an ordinary user. It builds everything anew.
install-test:
	@JOBS=$(JOBS) tests/install/from-clone.sh

package-test: vm deb
	@tests/install/prepare-guest.sh
	@$(BIN)/package-test $(BUILD)/vm/packages.tar
