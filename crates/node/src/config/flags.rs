//! The settings as flags and `RINGDNS_*` variables.

use clap::{Arg, ArgAction, ArgMatches, Command};

use super::Config;
use super::declare::Setting;
use super::settings::SETTINGS;

/// The settings that flags and variables gave. Flatten it into a command to give that the flags.
pub struct Flags(ArgMatches);

impl Flags {
    /// Lays them over `config`. A repeatable flag replaces a list, and does not add to it.
    pub fn over(&self, mut config: Config) -> Config {
        config.override_with(&self.0);
        config
    }
}

impl clap::Args for Flags {
    fn augment_args(command: Command) -> Command {
        command.args(SETTINGS.iter().filter_map(argument))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(matches.clone()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.clone_from(matches);
        Ok(())
    }
}

fn argument(setting: &'static Setting) -> Option<Arg> {
    let flag = setting.flag.as_ref()?;
    let summary = setting.doc.split("\n\n").next()?.replace('\n', " ");
    let mut help = summary.trim_end_matches('.').to_owned();
    let mut argument = (flag.add_parser)(Arg::new(setting.field))
        // A switch too: with `SetTrue`, an absent one would be false and override the file.
        .action(ArgAction::Set)
        .long(setting.key.as_str())
        .env(flag.variable.as_str());
    argument = match flag.value_name {
        Some(name) => argument.value_name(name).hide_possible_values(true),
        None => argument.num_args(0).default_missing_value("true"),
    };
    if flag.is_repeatable {
        argument = argument.action(ArgAction::Append).value_delimiter(',');
        help += "; repeatable";
    }
    if let Some(default) = &flag.default {
        help += &format!(" [default: {default}]");
    }
    Some(argument.help(help))
}

#[cfg(test)]
mod tests {
    use clap::{Args, FromArgMatches};

    use super::*;

    fn parse(words: &str) -> Result<Flags, clap::Error> {
        let command = Flags::augment_args(Command::new("serve").no_binary_name(true));
        let command = command.mut_args(|flag| flag.env(None));
        Flags::from_arg_matches(&command.try_get_matches_from(words.split_whitespace())?)
    }

    #[test]
    fn flags_and_the_file_give_the_same_settings() {
        let flags = parse(
            "--zone a.test,b.test --zone c.test --data /d --replicas 3 --no-discovery \
             --forward-cache-mib 2 --tsig-clock strict --ixfr false",
        );
        let file = toml::from_str(
            "zones = ['a.test', 'b.test', 'c.test']\ndata = '/d'\nreplicas = 3\n\
             no-discovery = true\nforward_cache_mib = 2\ntsig-clock = 'strict'\nixfr = false",
        );
        let config = flags.unwrap().over(Config::default());
        assert_eq!(config, file.unwrap());
        assert_eq!((config.zone.len(), config.ixfr), (3, false));
    }

    #[test]
    fn a_flag_replaces_only_its_own_setting() {
        let file = "join = ['a', 'b']\nno-discovery = true\nixfr = false\nreplicas = 2";
        let file: Config = toml::from_str(file).unwrap();
        let expected = Config {
            join: vec!["c".parse().unwrap()],
            ..file.clone()
        };
        assert_eq!(parse("--join c").unwrap().over(file), expected);
    }

    #[test]
    fn a_wrong_value_is_named_unless_it_may_be_a_private_key() {
        let error = |words| parse(words).err().unwrap().to_string();
        let clock = error("--tsig-clock late");
        assert!(clock.contains("--tsig-clock") && clock.contains("`late`"));
        let key = error("--admin-key c0ffee");
        assert!(key.contains("--admin-key") && !key.contains("c0ffee"));
    }
}
