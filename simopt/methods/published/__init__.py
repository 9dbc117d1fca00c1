"""The methods of Balaban and Dengiz (2018), Liu (2009), Wang (2016) and Kleijnen (2007)."""
