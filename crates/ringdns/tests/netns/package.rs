//! The Debian package, unpacked into a temporary folder and never installed.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;
use std::process::Command;

use crate::support::network::Network;
use crate::support::{RINGDNS, assert_mentions, exits_with, succeeds};

const SERVICE_USER: u32 = 7653;

/// Runs `line` on the host, with the package's files in the places where they would be installed.
fn as_installed(network: &Network, root: &Path, line: &str) -> Command {
    // `ip netns exec` gives each command mounts of its own.
    let mounts = "mount --bind $0/etc /etc && mount --bind $0/var/lib /var/lib";
    let line = line.replace("/usr/bin/ringdns", "ringdns");
    let script = format!("{mounts} && PATH=$0/usr/bin:$PATH && exec {line}");
    let mut shell = network.command(0, "sh");
    shell.args(["-c", &script]).arg(root);
    shell.env("XDG_DATA_HOME", root.join("no home"));
    shell
}

#[test]
#[ignore = "needs root, iproute2, dig, dpkg-dev and systemd"]
fn the_packaged_service_binds_port_53_with_one_capability() {
    let scratch = tempfile::tempdir().unwrap();
    fs::set_permissions(&scratch, Permissions::from_mode(0o755)).unwrap();
    let build = concat!(env!("CARGO_MANIFEST_DIR"), "/../../packaging/deb/build");
    let mut build = Command::new(build);
    build.env("DPKG_DEB_COMPRESSOR_LEVEL", "0");
    let package = succeeds(build.arg(RINGDNS).arg(scratch.path()));
    let root = scratch.path().join("root");
    succeeds(
        Command::new("dpkg-deb")
            .args(["--extract", package.trim()])
            .arg(&root),
    );
    let data = root.join("var/lib/ringdns");
    fs::create_dir_all(&data).unwrap();
    chown(&data, Some(SERVICE_USER), Some(SERVICE_USER)).unwrap();

    let unit = root.join("lib/systemd/system/ringdns.service");
    let mut exposure = Command::new("systemd-analyze");
    succeeds(
        exposure
            .args(["security", "--offline=true", "--threshold=20"])
            .arg(&unit),
    );
    let unit = fs::read_to_string(unit).unwrap();
    let setting = |key| {
        unit.lines()
            .find_map(|line| line.strip_prefix(key))
            .unwrap()
    };
    let capability = |key| setting(key).to_lowercase().replace("cap_", "+");
    let serve = |ambient: &str| {
        format!(
            "setpriv --reuid {SERVICE_USER} --regid {SERVICE_USER} --clear-groups --no-new-privs \
             --bounding-set -all,{} --inh-caps {ambient} --ambient-caps {ambient} {}",
            capability("CapabilityBoundingSet="),
            setting("ExecStart=")
        )
    };

    let network = Network::new(1);
    let run = |line: &str| as_installed(&network, &root, line);
    let mut service = network.node(0);
    service.data.clone_from(&data);
    let refusal = service.try_start(run(&serve("-all"))).unwrap_err();
    assert_mentions(&refusal, &["CAP_NET_BIND_SERVICE"]);
    let serve = serve(&capability("AmbientCapabilities="));
    service.try_start(run(&serve)).unwrap();

    let checked = succeeds(&mut run("ringdns config check"));
    assert_eq!(checked, "/etc/ringdns/ringdns.toml is valid\n");
    succeeds(&mut run("ringdns set web A 192.0.2.1"));
    succeeds(&mut run("ringdns backup $0/backup.tar"));
    exits_with(1, &mut run("ringdns restore --force $0/backup.tar"));
    service.stop();
    succeeds(&mut run("ringdns restore --force $0/backup.tar"));
    assert_eq!(
        data.join("store.db").metadata().unwrap().uid(),
        SERVICE_USER
    );

    service.try_start(run(&serve)).unwrap();
    let mut dig = network.command(0, "dig");
    dig.args([
        "-r",
        "+short",
        "+tries=10",
        "@127.0.0.1",
        "web.mesh.internal",
    ]);
    assert_eq!(succeeds(&mut dig), "192.0.2.1\n");
}
