"""All that is known of earlier formats. What is opened passes through here, and is then current."""
