// SPDX-License-Identifier: MIT
// What `make install` leaves. tests/install has the slow checks: from a clone, and as packages.
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

using ::testing::HasSubstr;

class Install : public ::testing::Test {
protected:
    /// Runs a bash script in a fresh folder, and returns its output.
    std::string succeed(const std::string& script) const {
        const auto result =
            run_process({"env", "-C", folder.path(), "-u", "MAKEFLAGS", "source=" + source_path(""),
                         std::string("build=") + PECOS_BUILD_DIR,
                         "PECOS_SOCKET=" + folder.path("none"), "bash", "-ec", R"(set -o pipefail
                put() { cmake --install "$build" --prefix "$1" >/dev/null; }
                remove() { make -sC "$source" uninstall PREFIX="$1" >&2; }
                )" + script});
        EXPECT_EQ(result.status, 0) << script << result.out << result.err;
        return result.out;
    }

    ScratchFolder folder;
};

TEST_F(Install, UninstallingLeavesOnlyChangedSettingsAndOtherPeoplesFiles) {
    EXPECT_EQ(succeed(R"(export DESTDIR=$PWD/stage
        put /usr/local; grep ExecStart= stage/usr/local/lib/systemd/system/pecosd.service
        remove /usr/local; find stage ! -type d -o -name '*pecos*')"),
              "ExecStart=/usr/local/bin/pecosd\n");
    EXPECT_EQ(succeed(R"(export DESTDIR=$PWD/stage
        put /usr; echo '# mine' >stage/etc/pecos/pecosd.toml; touch stage/usr/share/pecos/a.pool
        put /usr; remove /usr; find stage ! -type d | sort; cat stage/etc/pecos/pecosd.toml)"),
              "stage/etc/pecos/pecosd.toml\nstage/usr/share/pecos/a.pool\n# mine\n");
}

TEST_F(Install, AnOddPrefixStaysTextAndHoldsEverything) {
    EXPECT_EQ(succeed(R"(export DESTDIR=$PWD/stage; put '/opt/my 100%'
        cd stage; ls; cd opt/my*; grep ExecStart= lib/systemd/system/pecosd.service
        ! grep -r /usr/bin/pecos lib/systemd || exit 1
        grep -o '^.*pecos. stop' share/pecos/power/nut-shutdown.sh
        bin/pecosd --check-config --config etc/pecos/pecosd.toml | grep group
        remove '/opt/my 100%'; find . ! -type d)"),
              "opt\nExecStart=/opt/my\\x20100%%/bin/pecosd --config "
              "/opt/my\\x20100%%/etc/pecos/pecosd.toml\n"
              "'/opt/my 100%/bin/pecos' stop\ncontrol.group: \"pecos\"\n");
}

TEST_F(Install, TheLibraryExportsThePublicApiAndNothingElse) {
    EXPECT_THAT(succeed(R"(put "$PWD"; objdump -p lib/libpecos.so | grep SONAME
        "$source"/tests/install/exports.sh lib/libpecos.so | diff "$source"/tests/install/exports.txt -
        for header in include/pecos/*.h include/pecos/uapi/*; do
            gcc -std=c11 -fsyntax-only -Iinclude -include "$header" -xc /dev/null
        done)"),
                HasSubstr("libpecos.so.0\n"));
}

TEST_F(Install, TheManualAndTheCompletionKnowEveryOption) {
    const std::string checked = succeed(R"sh(put "$PWD"; PATH=$PWD/bin:$PATH
        for page in share/man/*/*; do groff -man -ww -z "$page" 2>&1; done
        . share/bash-completion/completions/pecos
        visit() {
            local section option name
            section=$(sed 's/\\[&]//g; s/\\-/-/g' share/man/man[18]/"$1".? |
                awk -v head=".SS $*" '/^\.SS/ { mine = index($0 " ", head " ") == 1 } mine || head !~ / .* /')
            for option in $("$@" --help | sed -n 's/^  \(-.,\)\?\(--[a-z-]*\).*/\2/p'); do
                [[ $option == --help || $section == *"$option"* ]] || echo "the manual lacks $* $option"
                [[ ${_pecos_tree[$*:options]} == *" $option"* ]] || echo "completion lacks $* $option"
                echo "$* $option" >>checked
            done
            for name in $("$@" --help | sed -n '/^Subcommands/,/^$/s/^  \([a-z]\+\).*/\1/p'); do
                visit "$@" "$name"
            done
        }
        visit pecos; visit pecosd; grep -x 'pecos region export --force' checked)sh");
    EXPECT_EQ(checked, "pecos region export --force\n");
}

TEST_F(Install, CompletionOffersCommandsOptionsFilesAndNames) {
    EXPECT_EQ(succeed(R"(put "$PWD"; PATH=$PWD/bin:$PATH
        pecos pool create my.pool --size 6M >/dev/null
        pecos region create words --size 1M --pool my.pool >/dev/null
        set +e; . /usr/share/bash-completion/bash_completion; . share/bash-completion/completions/pecos
        tab() {
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)) COMP_LINE=$* COMPREPLY=(); COMP_POINT=${#COMP_LINE}
            _pecos "$1" 2>/dev/null; echo "${COMPREPLY[*]}"
        }
        tab pecos doc; tab pecos region rew; tab pecos pool create --m; tab pecosd --ch
        tab pecos pool info my; tab pecos region list --pool my; tab pecos region create --size my
        tab pecos region remove --pool my.pool w)"),
              "doctor\nrewind\n--max-size\n--check-config\nmy.pool\nmy.pool\n\nwords\n");
}

TEST_F(Install, ItConfiguresWithoutGoogleTest) {
    EXPECT_EQ(
        succeed(R"(cmake -S "$source" -B build -G Ninja -DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON >&2
        ninja -C build -t targets all | grep -oE '^(installable|pecos-vm|command_test):')"),
        "installable:\n");
}

}  // namespace
}  // namespace pecos::test
