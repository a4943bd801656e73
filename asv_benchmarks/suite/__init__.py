"""What asv measures. It uses the public interface only, so that it can run on any commit."""
